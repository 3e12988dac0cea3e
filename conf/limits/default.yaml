# No limit on time or memory.
