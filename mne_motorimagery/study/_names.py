"""The built-in methods' names."""

import re

POWER, SKELETON, TREND = "band power", "skeleton", "EMD trend"
DFA, CODES = "DFA", "code images"
UNION, CLASSIFIER = "union (power, DFA, codes)", "MotorImageryClassifier"
UNLABELLED, PRETRAINED = "pretrained, no labels", "pretrained, with labels"
ADAPTIVE = "pretrained, adapting"
CSP, TANGENT = "CSP + LDA (baseline)", "tangent space (baseline)"

SHORT_NAMES = {
    "power": POWER,
    "skeleton": SKELETON,
    "emd": TREND,
    "dfa": DFA,
    "codes": CODES,
    "union": UNION,
    "classifier": CLASSIFIER,
    "unlabelled": UNLABELLED,
    "pretrained": PRETRAINED,
    "adaptive": ADAPTIVE,
    "csp": CSP,
    "tangent": TANGENT,
}


def built_in(name: str) -> str:
    """Return a method's full name, given that or its short one."""

    def letters(text: str) -> str:
        return re.sub(r"\(.*|[^a-z]", "", text.lower())

    known = {letters(full): full for full in SHORT_NAMES.values()} | SHORT_NAMES
    known["pretrainedclassifier"] = PRETRAINED
    if letters(name) not in known:
        raise ValueError(
            f"There is no method {name!r}. Choose from {', '.join(SHORT_NAMES)}."
        )
    return known[letters(name)]
