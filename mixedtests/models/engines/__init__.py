"""The algebra of each kind of model. Only the specification picks one, and all answer the interface."""
