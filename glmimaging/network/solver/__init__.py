"""The network for any linear problem, which meets the operator only through a data step."""
