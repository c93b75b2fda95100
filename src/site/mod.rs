//! A Gerrit site on this machine.
