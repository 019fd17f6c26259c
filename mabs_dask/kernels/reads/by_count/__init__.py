"""A step on many rows of moderate depth, from tables by count.

Under one class of site and one pattern, which make a *column*, a cell's beta-binomial log density
is a term in its alternative reads, plus one in its other reads, less one in its depth. So a row's
scores in all columns are a sum of lines of a table. The slopes split in the same way, so they need
only how often each count occurs in each sample and column. Nothing is shortlisted.
"""
