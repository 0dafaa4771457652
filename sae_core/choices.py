"""The names that options take. Free of imports, so that `sae203 --help` answers at once."""

GEOGRAPHIES = ("puma", "county", "mcd", "aia", "anrc", "state", "nation")
MODELS = ("dm", "mln-d", "mln-f", "mln-bayes", "2021", "direct")
LEVELS = ("auto", "full", "medium", "none")
PRECISIONS = ("sqrt", "constant")
MSPE_FORMS = ("controlled", "published", "none")
QUANTITIES = ("cit", "lep", "ill", "lep_share", "ill_rate")
