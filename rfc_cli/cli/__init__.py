"""One file a command: parse, call the library, render text or JSON."""
