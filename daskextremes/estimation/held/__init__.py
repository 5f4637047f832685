"""The two-step fit's second step: the dependence alone, with the margins held.

Each round's step takes a whole batch of blocks, since one block is too little work for a call.
"""
