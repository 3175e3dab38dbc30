import type { Settings } from '../../config/settings.js';

/** The column that says whether a row is an insert, an update or a delete. */
export function opColumn({ dmsOpColumn = 'Op' }: Pick<Settings, 'dmsOpColumn'>): string {
  return dmsOpColumn;
}

export function isFullLoad({ name }: { readonly name: string }): boolean {
  return /(?:^|\/)LOAD[\dA-F]{8}\./.test(name);
}
