"""Solvers that regularise the problem with an entropy or a penalty, and the paper's recipe."""
