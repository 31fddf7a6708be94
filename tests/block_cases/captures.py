from cptdsp.captures import FileSink, FileSource

EXEMPT = {
    FileSource: "tests/captures/test_source.py runs check_block on files of its own",
    FileSink: "tests/captures/test_sink.py compares the bytes at several chunk sizes",
}
