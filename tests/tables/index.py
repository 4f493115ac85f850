from tests.tables import paper

SELF_CONTAINED = {table.__name__: table for table in paper.TABLES}
OF_REAL_DATA = {}
