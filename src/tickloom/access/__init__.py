"""Who may use the servers that Tickloom starts."""
