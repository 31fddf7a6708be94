"""`cptdsp grc`: our blocks for GNU Radio Companion."""

import click

from .options import force_option, json_option
from .output import report


@click.command("grc")
@click.argument("folder", required=False)
@force_option
@json_option
def command(folder: str | None, force: bool, as_json: bool) -> None:
    """Write a GNU Radio Companion definition of each block.

    By default they go where Companion looks for your own blocks; for another FOLDER, put it in
    GRC_BLOCKS_PATH. The definitions that this command wrote before are replaced.

    \b
    Example:
      cptdsp grc && gnuradio-companion
    """
    from ..gnuradio.companion import default_folder, write_definitions

    files = write_definitions(folder or default_folder(), overwrite=force)
    facts = {"folder": str(files[0].parent), "blocks": len(files)}
    report(facts, f"wrote {len(files)} blocks to {files[0].parent}", as_json)
