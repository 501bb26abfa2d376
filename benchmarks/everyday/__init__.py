"""Problems that people solve every day, each beside the tool that they would pick for it."""
