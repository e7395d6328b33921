"""Read logs and catalogs. Every format goes through the same stages:

    sources -> unpacking -> decoding -> formats -> cleaning -> spool -> log
    paths      bytes        lines       cells      requests    in order  batches

The stages pass blocks of a few megabytes, so memory does not grow with the log.
"""
