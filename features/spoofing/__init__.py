"""The features and labels of the spoofing study."""
