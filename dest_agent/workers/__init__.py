"""The processes in which links are measured."""
