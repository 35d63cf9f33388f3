"""Binary classifiers behind one interface. Libraries fit them; they are kept and scored as plain arrays."""
