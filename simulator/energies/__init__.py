"""The terms of the energy that a step minimises, a file for each. Solvers know only `Term`."""
