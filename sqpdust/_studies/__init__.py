"""Public functions that build on the methods: fits, the slopes of a solution, and runs from many starts."""
