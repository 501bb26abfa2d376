"""Commands that measure Modeler. They are not part of the installed package."""
