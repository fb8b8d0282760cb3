//! Loading and rewriting configuration files.
