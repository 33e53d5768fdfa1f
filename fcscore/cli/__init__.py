"""Options in, one library call, output and exit status out."""
