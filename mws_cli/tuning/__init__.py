"""Search the options that decide the labels, against a labelled crop."""
