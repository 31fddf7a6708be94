"""The flags of the commands that take a ZeroMQ address."""

import functools
from collections.abc import Callable
from typing import Any

import click

_KEY_FILE = click.Path(exists=True, dir_okay=False)
_SHARED = {
    "pattern": click.option(
        "--pattern",
        metavar="push|pub|req",
        help="The ZeroMQ pattern: push (the default) and req lose nothing; pub may drop samples.",
    ),
    "tags": click.option(
        "--tags/--no-tags",
        default=None,
        help="Whether messages have the tag header (pass_tags in GNU Radio). By default they do.",
    ),
    "key": click.option("--key", help="The topic of a pub pipe."),
    "bind": click.option(
        "--bind/--connect",
        default=None,
        help="Listen, or connect. By default a sender binds and a receiver connects.",
    ),
    "timeout_s": click.option(
        "--timeout",
        "timeout_s",
        type=float,
        metavar="SECONDS",
        help="Fail after waiting this long for the other end.",
    ),
    "queue": click.option("--queue", type=int, metavar="N", help="The most messages to queue."),
    "secret_key": click.option("--secret-key", type=_KEY_FILE, help="This end's secret CURVE key."),
    "peer_key": click.option("--peer-key", type=_KEY_FILE, help="The other end's public key."),
}
_RECEIVING = {
    "strict": click.option(
        "--strict",
        is_flag=True,
        default=None,
        help="Fail on any gap, and when a sender leaves that marks no end, as GNU Radio does.",
    ),
    "reconnect": click.option(
        "--reconnect", is_flag=True, default=None, help="Wait for a publisher to restart."
    ),
}
_SENDING = {
    "subscribers": click.option(
        "--subscribers",
        type=int,
        metavar="N",
        help="How many subscribers a publisher waits for at the start; by default 1.",
    ),
    "receiver_may_leave": click.option(
        "--receiver-may-leave",
        is_flag=True,
        default=None,
        help="End quietly when the receiver stops reading.",
    ),
}

Command = Callable[..., Any]


def pipe_options(*, receiving: bool = False, sending: bool = False) -> Callable[[Command], Command]:
    """Add the flags to a command, which gets those that were given as the dict `pipe`."""
    options = _SHARED | (_RECEIVING if receiving else {}) | (_SENDING if sending else {})

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathered(**arguments: Any) -> Any:
            values = {name: arguments.pop(name) for name in options}
            pipe = {name: value for name, value in values.items() if value is not None}
            return command(pipe=pipe, **arguments)

        result: Command = gathered
        for option in reversed(options.values()):
            result = option(result)
        return result

    return decorate
