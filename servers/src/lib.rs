//! Live PostgreSQL and MariaDB servers as txplore engines.
