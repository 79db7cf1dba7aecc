"""Problems made from functions or from other problems, and the textbook's."""
