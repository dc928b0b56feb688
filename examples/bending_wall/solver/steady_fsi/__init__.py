"""Steady fluid-structure interaction on NGSolve, behind the file interface of BACI."""
