"""The paper's cone program, and the lasso that is its simplest case."""
