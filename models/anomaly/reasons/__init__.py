"""Say in sentences what happened in an alert, and which orders and participants took part."""
