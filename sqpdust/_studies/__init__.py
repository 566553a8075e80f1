"""Public functions that build on the methods: the derivatives of a solution, and runs from many starts."""
