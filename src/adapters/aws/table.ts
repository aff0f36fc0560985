/** The online table's attribute names: one letter each, as DynamoDB bills for them in every item. */
export const ATTRIBUTES = { key: 'k', data: 'd', version: 'v', expiry: 'x' } as const;
