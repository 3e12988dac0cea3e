"""The commands as functions: they read their arguments, and call the runner.

Where a command needs more than the public function gives, such as events or a dry run, both use
one `open_...` function, which keeps the plug-ins loaded for the length of its block.
"""
