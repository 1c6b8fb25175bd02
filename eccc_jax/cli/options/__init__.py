"""The sections of options that several commands share."""
