"""Derivatives of x in the data, by the implicit function theorem on the final face.

Everything here is for a batch, so a vector has a row for each member. One problem is a batch of one.
"""
