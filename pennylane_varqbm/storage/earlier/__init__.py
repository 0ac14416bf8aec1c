"""All that is known of earlier releases' files, checkpoints and pickles.

Each is converted to today's form as it is opened, so no other code branches on a version. The
format versions 1 to 5 are those of the releases 0.1.0 to 0.5.0.
"""
