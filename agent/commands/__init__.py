"""The commands. A module of one has `add_arguments(parser)` and `main(args)`.

In a module of several, which `cli.py` lists, the command NAME is `add_NAME_arguments` and `NAME`.
"""
