"""Train, register and score the spoofing model, one for each venue."""
