import { Column, Entity, JoinColumn, ManyToOne, OneToMany, OneToOne, PrimaryColumn } from "typeorm";

abstract class Keyed {
  @PrimaryColumn("integer") id!: number;
}

@Entity()
export class CityName extends Keyed {
  @Column("text", { nullable: true }) text!: string | null;
  @OneToMany(() => City, (city) => city.name) cities!: City[];
}

@Entity()
export class City extends Keyed {
  @Column("datetime", { nullable: true }) founded!: Date | null;
  @Column("simple-json", { nullable: true }) notes!: unknown;
  // No property holds this relation's foreign key.
  @ManyToOne(() => CityName, (name) => name.cities) name!: CityName | null;
  @OneToOne(() => Mayor, (mayor) => mayor.city) mayor!: any;
}

@Entity()
export class Mayor extends Keyed {
  @Column("integer", { name: "city_id", nullable: true }) seat!: number | null;
  @OneToOne(() => City, "mayor") @JoinColumn({ name: "city_id" }) city!: City | null;
  @Column("integer", { nullable: true }) deputyId!: number | null;
  @ManyToOne("Mayor") deputy!: Mayor | null;
}

@Entity()
export class API {
  @PrimaryColumn("text") path!: string;
  @ManyToOne(() => City, { lazy: true }) city!: Promise<City>;
}

export const make = <T extends object>(entity: new () => T, fields: Partial<T>) => Object.assign(new entity(), fields);
