/** The accounts that every application has. */
export const USERS = ['Alice', 'Bob']

export const passwordOf = (user) => `password-of-${user}`

/** For the sites whose templates are in this folder. */
export const greetedUser = ({ text }) => /Signed in as (\w+)/.exec(text)?.[1]
