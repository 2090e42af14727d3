"""The `live` command: samples from a source, through a model's stream, to sinks. Begin with `session`.

It needs the standard library and NumPy. The library of a source or a sink is imported when that is opened.
"""
