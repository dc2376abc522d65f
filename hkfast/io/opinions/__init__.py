"""Reading opinions from a user's file, such as a survey.

`read` is the entry point. `formats` detects the format and calls its reader, which passes each
requested column to a `ColumnParser` to be converted to numbers.
"""

from hkfast.io.opinions.read import read_opinions

__all__ = ["read_opinions"]
