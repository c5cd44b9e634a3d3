import {
  ChildEntity,
  Column,
  DeleteDateColumn,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  TableInheritance,
} from "typeorm";

class Address {
  @Column("text") city!: string;
}

@Entity()
export class Author {
  @PrimaryGeneratedColumn() id!: number;
  @Column("text", { name: "full name" }) fullName!: string;
  @Column(() => Address) address!: Address;
  @OneToMany(() => Book, (book) => book.author) books!: Book[];
}

@Entity()
@TableInheritance({ column: { type: "varchar", name: "type" } })
export class Book {
  @PrimaryGeneratedColumn() id!: number;
  @Column("integer", { transformer: { to: (price) => price * 100, from: (cents) => cents / 100 } }) price!: number;
  @DeleteDateColumn() deletedAt!: Date | null;
  @ManyToOne(() => Author, (author) => author.books) author!: Author;
}

@ChildEntity()
export class Novel extends Book {}
