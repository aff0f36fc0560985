/** Feast's names hold only letters, digits and underscores, and `__` is its separator. */
export const feastName = (name: string): string => name.replace(/[\W_]+/g, '_').replace(/^_/, 'hw_');
