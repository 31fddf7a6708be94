"""The schemes, one a file. A module dropped into this folder is found by itself."""
