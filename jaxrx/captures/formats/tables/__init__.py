"""Tables of text from oscilloscopes and spreadsheets, understood by their structure.

`dialect` finds how cells and numbers are spelt, `block` where the samples lie, `header` what the
text around them says, and `columns` which of them are time and which are channels.
"""

from jaxrx.captures.formats.tables.columns import read_table

__all__ = ["read_table"]
