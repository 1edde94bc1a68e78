"""Everything that knows Redis: key names, scripts, codecs and the embedded server."""
