"""The checks that hold well-formed data against its study, for every command and function."""
