"""The experiments of the papers behind Modeler's methods: `python -m benchmarks.papers --help`."""
