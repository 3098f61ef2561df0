"""One description of a page or a table, and the four formats that it is written in. Internal.

Blocks hold plain text only. Each format escapes all of it, so no name in a user's data can become markup.
"""
