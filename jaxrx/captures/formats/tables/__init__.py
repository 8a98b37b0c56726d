"""Tables of text from oscilloscopes and spreadsheets, understood by their structure.

`spellings` and `dialect` find how cells are spelt, `block` where the samples lie, `header` what the
text around them says, and `columns` which of them are time and which are channels.
"""

from jaxrx.captures.formats.tables.columns import read_table as read_table
