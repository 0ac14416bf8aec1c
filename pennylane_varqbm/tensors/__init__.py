"""Matrix-product states and operators. They know nothing of Gibbs states or of circuits.

The legs of a tensor always stand in this order::

         physical                    out
            |                         |
    left -- T -- right        left -- W -- right
                                      |
                                      in

A tensor is *right-canonical* if it gives the identity when it is contracted with its conjugate over
all legs but the left one. Where that holds for all sites beyond a bond, the singular values at the
bond are those of the whole state, so that dropping the smallest loses least.
"""
