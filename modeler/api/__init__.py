"""What users call and are given: the names in `modeler.__all__`."""
