// A spreadsheet runs a cell that begins with =, +, - or @. No cell of an export does: each begins with a name, a brace
// or a digit. But where the list separator is a semicolon, the spreadsheet starts a new cell at one inside an id.

/** Puts an apostrophe between a semicolon and what could be a formula. */
export function guardFormulas(cell: string): string {
  return cell.replace(/;(?='*[" ]*[=+\-@])/g, ";'");
}

export function unguardFormulas(cell: string): string {
  return cell.includes(";'") ? cell.replace(/;'(?='*[" ]*[=+\-@])/g, ";") : cell;
}
