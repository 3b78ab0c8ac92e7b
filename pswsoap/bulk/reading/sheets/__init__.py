"""A reader for each kind of workbook. Only `workbook_child` runs them."""
