from tests.tables import paper, screening

SELF_CONTAINED = {table.__name__: table for table in paper.TABLES}
OF_REAL_DATA = {table.__name__: table for table in screening.TABLES}
