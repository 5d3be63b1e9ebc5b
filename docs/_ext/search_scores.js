// Sphinx's own weights, except that a field which many results share ranks below the pages.
var Scorer = {
  score: ([, , , description, score]) => (/^Python (attribute|property)/.test(description) ? 1 : score),
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
};
